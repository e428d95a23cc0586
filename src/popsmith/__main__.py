from popsmith.cli.main import main

main()
