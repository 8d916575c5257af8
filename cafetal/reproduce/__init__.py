"""The four papers, computed again through the public interface."""
