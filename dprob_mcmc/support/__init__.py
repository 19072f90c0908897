"""What every layer uses: arrays, files, parallel work, progress and the differences of ArviZ."""
