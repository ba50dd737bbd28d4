"""What the HTML reports share: the frame and the parts of a page, and writing a folder whole."""
