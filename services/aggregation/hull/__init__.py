"""The templates `hull` and `blend`, which differ only in how they link the slots."""
