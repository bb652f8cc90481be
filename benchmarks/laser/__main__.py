from benchmarks.laser.tables import main

if __name__ == "__main__":
    main()
