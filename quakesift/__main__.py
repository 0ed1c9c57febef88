from quakesift.cli.app import main

main()
