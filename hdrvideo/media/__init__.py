"""Files in and out: video with its sound, frame sequences, pictures and radiance maps."""
