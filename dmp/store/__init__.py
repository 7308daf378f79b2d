"""What every app needs from the database, the key file and the channel layer."""
