from dsadmm_orchestrator.cli import main

main()
