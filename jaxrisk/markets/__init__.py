"""What is held: its real-world law, its pricing law and the discount factor."""
