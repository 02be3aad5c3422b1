"""What is in this file, and is it sound?"""
