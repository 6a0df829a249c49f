"""The saddle atoms. Each file has one atom and its lift, and is found by being here."""
