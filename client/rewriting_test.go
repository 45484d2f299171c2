package client_test

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"globalfs/client"
)

func TestWritingAnEditedFileAgainSendsLittleOfIt(t *testing.T) {
	dir, connect := cluster(t, "us-west")
	ctx, first := t.Context(), connect(client.Options{})
	data := make([]byte, 40<<20)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data)
	write := func(files *client.Client) (sent int) {
		before := files.Stats().BytesToServers
		f, err := files.OpenFile(ctx, dir+"/f", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
		must(t, err)
		for piece := range slices.Chunk(data, 128<<10) {
			_, err = f.Write(piece)
			must(t, err)
		}
		must(t, f.Sync())
		must(t, f.Close())
		return int(files.Stats().BytesToServers - before)
	}
	if sent := write(first); sent < len(data) {
		t.Fatalf("only %d bytes of a new file were sent", sent)
	}
	for _, writer := range []*client.Client{first, connect(client.Options{})} {
		data = slices.Insert(data, 1000, []byte("inserted")...)
		sent := write(writer)
		if t.Logf("%d bytes sent", sent); sent == 0 || sent > len(data)/20 {
			t.Errorf("%d bytes of %d were sent", sent, len(data))
		}
	}
	if got, err := first.ReadFile(ctx, dir+"/f"); err != nil || !bytes.Equal(got, data) {
		t.Errorf("the file reads back wrong: %v", err)
	}
}
