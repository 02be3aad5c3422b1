"""What does this matrix look like?"""
