"""What the pages share. Streamlit lists only the top level of pages/."""
