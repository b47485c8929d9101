"""Small simulated recordings. README.md here has the commands that made them."""
