"""The benchmark's rows, and the peers that they and the tests compare against."""
