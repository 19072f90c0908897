"""The candidate models. They see a reference only through the seams."""
