from fleetform._cli.root import main

main()
