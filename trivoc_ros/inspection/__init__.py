"""What a person looks at: pictures, reports, and why a scan was refused."""
