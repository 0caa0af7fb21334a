"""The vector toolkit: lanes, elementary functions, random streams and formula evaluation."""
