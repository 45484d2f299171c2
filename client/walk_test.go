package client_test

import (
	"errors"
	"io/fs"
	"testing"

	"globalfs/client"
)

func TestAPathTakesOneRequestForEachPartition(t *testing.T) {
	dir, connect := cluster(t, "us-west")
	ctx, writer := t.Context(), connect(client.Options{NoDelegations: true})
	for range 6 {
		dir += "/deeper"
		must(t, writer.Mkdir(ctx, dir, 0o755))
	}
	must(t, writer.WriteFile(ctx, dir+"/file", []byte("x"), 0o644))
	for _, test := range []struct {
		options      client.Options
		first, again uint64
	}{
		{client.Options{}, 2, 0},
		{client.Options{Region: "us-east"}, 2, 1},
		{client.Options{NoCache: true}, 2, 2},
		{client.Options{Consistency: client.Strict}, 2, 2},
	} {
		reader := connect(test.options)
		info, err := reader.Stat(ctx, dir+"/file")
		must(t, err)
		first := reader.Stats().MetadataReads
		_, err = reader.Stat(ctx, dir+"/file")
		if again := reader.Stats().MetadataReads - first; err != nil || info.Size() != 1 || first != test.first || again != test.again {
			t.Errorf("%+v: %d requests, then %d; %v", test.options, first, again, err)
		}
		if _, err := reader.Stat(ctx, dir+"/none/file"); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%+v: below a missing name: %v", test.options, err)
		}
	}
}
