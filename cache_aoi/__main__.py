"""`python -m cache_aoi`."""

from cache_aoi.launch import main

if __name__ == "__main__":
    main()
