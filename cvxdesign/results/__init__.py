"""What the user gets back: plain records, and how they print."""
