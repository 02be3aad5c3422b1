"""What yield, and which tolerance limits it?"""
