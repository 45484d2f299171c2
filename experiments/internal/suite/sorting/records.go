package sorting

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"

	"globalfs/client"
	"globalfs/experiments/internal/tree"
)

const (
	recordBytes = 500 * tree.KB
	keyBytes    = 10
)

// newKeys returns the keys of the input's records, in its order.
func newKeys(count int, seed uint64) [][]byte {
	random, keys := rand.New(rand.NewPCG(seed, 0)), make([][]byte, count)
	for i := range keys {
		for range keyBytes {
			keys[i] = append(keys[i], byte(random.UintN(256)))
		}
	}
	return keys
}

// recordOf returns a key, and bytes that follow from it and that no other record has.
func recordOf(key []byte) []byte {
	record := tree.Content(string(key), recordBytes)
	copy(record, key)
	return record
}

func writeRecords(ctx context.Context, files *client.Client, name string, keys [][]byte) error {
	return withFile(ctx, files, name, os.O_WRONLY|os.O_CREATE, func(f *client.File) error {
		for _, key := range keys {
			if _, err := f.Write(recordOf(key)); err != nil {
				return err
			}
		}
		return nil
	})
}

// checkSorted compares every byte of an output with what it should be.
func checkSorted(output io.Reader, keys [][]byte) error {
	record := make([]byte, recordBytes)
	for i, key := range slices.SortedFunc(slices.Values(keys), bytes.Compare) {
		if _, err := io.ReadFull(output, record); err != nil {
			return fmt.Errorf("record %d of the output: %w", i, err)
		}
		if !bytes.Equal(record, recordOf(key)) {
			return fmt.Errorf("record %d of the output is wrong", i)
		}
	}
	if _, err := io.ReadFull(output, record[:1]); !errors.Is(err, io.EOF) {
		return errors.Join(errors.New("the output does not end after its last record"), err)
	}
	return nil
}

// withFile does not sync. A stage ends by closing its client, which commits all.
func withFile(ctx context.Context, files *client.Client, name string, flags int, use func(*client.File) error) error {
	f, err := files.OpenFile(ctx, name, flags, 0o644)
	if err != nil {
		return err
	}
	return errors.Join(use(f), f.Close())
}
