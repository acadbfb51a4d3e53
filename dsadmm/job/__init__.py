"""What a job is (`plan`), and what comes of it (`outcome`, with its `findings`)."""
