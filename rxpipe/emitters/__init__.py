"""Who is sending, and who talks to whom, from messages alone."""
