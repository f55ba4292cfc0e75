"""The formats of tags: ID3, Vorbis comments, APEv2, and those of MP4, Matroska and WMA.

Each is read into fields under their Vorbis names. `fields` moves the ones that hold positions.
"""
