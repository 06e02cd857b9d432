"""What the BS knows of the channels."""
