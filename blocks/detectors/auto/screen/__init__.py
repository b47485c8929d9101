"""The screen: it reads every sample, and says where a test is worth its time."""
