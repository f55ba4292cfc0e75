"""The page and the HTTP service: a thin layer over the API."""
