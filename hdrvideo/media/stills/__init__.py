"""Single pictures: JPEG, PNG and TIFF with their tags, and the radiance formats."""
