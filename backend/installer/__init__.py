"""The program that installs the engine. It runs in a process of its own, so it may wait for whatever it likes."""
