from fem_halm.cli import main

main()
