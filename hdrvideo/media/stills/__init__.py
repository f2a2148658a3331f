"""Single pictures. `formats` lists the formats, `reader` reads any of them, and `sink` writes them."""
