package posix

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

const pageSize = 4096

func TestTurnsAtTheEndOfAFileThatHasCachedPages(t *testing.T) {
	c := cluster(t)
	for name, change := range map[string]func(t *testing.T, dir string, files []*os.File){
		"placed": func(t *testing.T, dir string, _ []*os.File) { testcluster.MustRun(t, "place", c.Path(west, dir), west) },
		"renamed": func(t *testing.T, dir string, _ []*os.File) {
			must(t, os.Rename(c.Path(west, dir, "f"), c.Path(west, c.NewDir(west), "f")))
		},
		"mapped": func(t *testing.T, dir string, files []*os.File) {
			testcluster.MustRun(t, "place", c.Path(west, dir), west)
			mapped(t, files[1], func(view []byte) { expect(t, "the mapping", string(view), "first\n") })
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir, want := c.NewDir(global), []byte("first\n")
			write(t, c.Path(west, dir, "f"), want)
			files := []*os.File{open(t, c.Path(west, dir, "f"), os.O_RDWR), open(t, c.Path(east, dir, "f"), os.O_RDWR)}
			for _, file := range files {
				must(t, compareBytes(readAll(t, file), want))
			}
			change(t, dir, files)
			for turn := range 12 {
				file, record := files[turn%2], fmt.Sprintln("record", turn)
				must(t, flocks.await(file))
				_, sought := file.Seek(0, io.SeekEnd)
				_, written := file.WriteString(record)
				must(t, errors.Join(sought, written, file.Sync(), flocks.unlock(file)))
				want = append(want, record...)
				must(t, compareBytes(readAll(t, files[1-turn%2]), want))
			}
		})
	}
}

func TestAStoreUndoesNoWriteToItsPage(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		want := noise(1, 2*pageSize)
		write(t, a+"f", want)
		file := open(t, a+"f", os.O_RDWR)
		writers := []*os.File{file, open(t, a+"f", os.O_WRONLY), open(t, a+".Hotspot/f", os.O_RDWR), open(t, b+"f", os.O_WRONLY)}
		mapped(t, file, func(view []byte) {
			for turn := range 2 * len(writers) {
				writer, mark := writers[turn%len(writers)], []byte{byte(turn), 0}
				view[turn], want[turn] = 0, 0
				writeAt(t, writer, mark, int64(1000+2*turn))
				copy(want[1000+2*turn:], mark)
				must(t, writer.Sync())
				view[2000+turn], want[2000+turn] = 0, 0
				must(t, unix.Msync(view, unix.MS_SYNC))
				expectContent(t, b+"f", want)
			}
		})
		expectContent(t, a+"f", want)
	})
}

func TestAWriteUndoesAnEarlierStoreToItsBytes(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		write(t, a+"f", []byte("........"))
		mapped(t, open(t, a+"f", os.O_RDWR), func(view []byte) {
			copy(view, "stored")
			writer := open(t, a+"f", os.O_WRONLY)
			writeAt(t, writer, []byte("WRITE"), 3)
			must(t, writer.Sync())
			expect(t, "the mapping", string(view), "stoWRITE")
		})
		must(t, open(t, a+"f", os.O_RDONLY).Sync())
		expectContent(t, b+"f", []byte("stoWRITE"))
	})
}

func TestCopiesOfASparseFileHaveItsUnsyncedStores(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) {
		for name, command := range map[string]string{
			"cp":       `cp f copy`,
			"sparse":   `cp --sparse=always --reflink=never f copy`,
			"tar":      `tar -cSf - f | tar -xOf - >copy`,
			"globalfs": `"$1" cp f copy`,
		} {
			must(t, os.Mkdir(a+name, 0o755))
			file, want := open(t, a+name+"/f", os.O_RDWR|os.O_CREATE), make([]byte, 1<<20)
			must(t, file.Truncate(int64(len(want))))
			mapped(t, file, func(view []byte) {
				copy(view[500_000:], name)
				copy(want[500_000:], name)
				testcluster.Shell(t, a+name, command, testcluster.Binary(t))
			})
			expectContent(t, b+name+"/copy", want)
		}
	}, homeAndAway, awayAndHome, everywhere)
}

func TestAStoreDoesNotOutliveItsBytes(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for name, remove := range map[string]func(*os.File) error{
			"punched": func(file *os.File) error {
				return unix.Fallocate(fd(file), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 2, pageSize)
			},
			"truncated": func(file *os.File) error { return errors.Join(file.Truncate(2), file.Truncate(pageSize)) },
		} {
			write(t, a+name, noise(1, pageSize))
			mapped(t, open(t, a+name, os.O_RDWR), func(view []byte) {
				copy(view, "stored")
				must(t, remove(open(t, a+name, os.O_WRONLY)))
				must(t, unix.Msync(view, unix.MS_SYNC))
			})
			expectContent(t, b+name, append([]byte("st"), bytes.Repeat([]byte{0}, pageSize-2)...))
		}
	})
}

func TestStoresCountAsBlocksAfterAnotherMountsChange(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for name, change := range map[string]func(path string) error{
			"shrunk": func(path string) error { return os.Truncate(path, 2*pageSize) },
			"chmod":  func(path string) error { return os.Chmod(path, 0o600) },
		} {
			file := open(t, a+name, os.O_RDWR|os.O_CREATE)
			must(t, file.Truncate(4*pageSize))
			mapped(t, file, func(view []byte) {
				must(t, change(b+name))
				copy(view, noise(1, pageSize))
				got, want := fstat(t, file), stat(t, b+name)
				if got.Blocks < pageSize/512 || got.Size != want.Size || got.Mode != want.Mode {
					t.Errorf("%s: %d blocks, size %d and mode %o; want a page, %d and %o", name, got.Blocks, got.Size, got.Mode, want.Size, want.Mode)
				}
				end, err := file.Seek(0, io.SeekEnd)
				must(t, err)
				expect(t, "the end", end, want.Size)
				expect(t, "what a read gives", int64(len(readAll(t, file))), want.Size)
			})
		}
	})
}
