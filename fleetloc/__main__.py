from fleetloc.cli.main import main

main()
