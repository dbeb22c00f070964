"""Reading the cameras that other programs solved."""
