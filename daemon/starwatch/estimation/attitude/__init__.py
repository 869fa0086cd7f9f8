"""The paper's method: from mean readings to attitudes, their frame and their error bounds."""
