"""The front door: it joins a study to its model, its analysis, an executor and a store."""
