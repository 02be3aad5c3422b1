"""What do I send to the board house?"""
