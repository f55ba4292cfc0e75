"""The formats of tags: ID3, Vorbis comments, APEv2, and those of MP4, Matroska and WMA.

Each is read into fields under their Vorbis names. `fields` moves the ones that hold positions, and
`chapters` knows those that give chapters. `id3` reads and makes a whole ID3v2 tag, out of
`id3_frames` (the structure), `id3_text` (what text frames mean) and `id3_chapters`.
"""
