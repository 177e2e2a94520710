from probitflow.cli.main import main

main()
