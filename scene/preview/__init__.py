"""What the viewport shows before there is a result: the running fit and the Subject Box."""
