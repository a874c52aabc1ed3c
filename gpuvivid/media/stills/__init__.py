"""Still images and animations."""
