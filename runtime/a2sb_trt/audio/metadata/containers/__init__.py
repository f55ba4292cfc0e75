"""The kinds of file. A module for one that can be written has three functions:

    read        adds a source's blocks and tags to a `SourceMetadata`
    blocks_for  makes this container's blocks of the tags of another
    write       copies a newly encoded, bare file, and adds the blocks

`chunks` frames WAV, W64, AIFF and CAF. `broadcast`, `cart`, `cues`, `ixml`, `riff_info` and `smpl`
are chunks of WAV, and `cuesheet` is a block of FLAC. `wavpack` and `by_ffmpeg` only read.
"""
