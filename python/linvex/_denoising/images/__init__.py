"""The parts of `denoise_image`. Planes are arrays of shape (channels, height, width)."""
