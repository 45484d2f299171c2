package clientcore

import "testing"

func TestEachClientOfACacheDirectoryIsALaterGeneration(t *testing.T) {
	path := t.TempDir()
	var last cacheDir
	for range 3 {
		dir, err := openCacheDir(path)
		if err == nil {
			err = dir.close()
		}
		if err != nil {
			t.Fatal(err)
		}
		if dir.generation <= last.generation || last.identity != 0 && dir.identity != last.identity {
			t.Fatalf("%+v follows %+v", *dir, last)
		}
		last = *dir
	}
}
