"""Does the link reproduce the published results?"""
