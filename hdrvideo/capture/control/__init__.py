"""Making a camera bracket: choosing exposures, writing them, and telling from the pixels which came."""
