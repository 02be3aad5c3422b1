"""Which cluster size serves the most users?"""
