package fuseclient

import (
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/fuseclient/internal/pagediff"
	"globalfs/internal/clientcore"
)

// Each run of stores becomes an extent. More than this many are laid over the file's bytes, and written as one.
const maxExactRuns = 4

// writeBack writes the stores in mapped pages, in the name of the descriptor's opener.
func (c *call) writeBack(file *openFile, data []byte, offset int64) error {
	c.deadline = time.Time{} // no call waits for them, and the kernel would not write them again
	return c.edit(edit{ino: c.ref.Ino, group: c.node, through: c.node, wait: dropStartWait}, func() (edited, error) {
		kept, err := c.withinFile(file, data, offset)
		if err != nil {
			return edited{}, err
		}
		runs := file.tracker.Stores(kept, offset)
		if len(runs) > maxExactRuns {
			err = c.writeMerged(file, kept, offset, runs)
		} else {
			err = c.writeRuns(file, kept, offset, runs)
		}
		if err != nil {
			return edited{}, err
		}
		file.tracker.WroteBack(data, offset)
		return edited{}, nil // no mask: the stores in other nodes' pages are no older than these
	})
}

// withinFile leaves out what lies past the file's end: the kernel may not know yet of a truncation.
func (c *call) withinFile(file *openFile, data []byte, offset int64) ([]byte, error) {
	if c.cues().Eventual {
		return data, nil // the size could be an old one
	}
	attr, err := c.fs.core.GetAttr(c, file.Ref())
	if err != nil {
		return nil, err
	}
	return data[:min(max(attr.Size-offset, 0), int64(len(data)))], nil
}

func (c *call) writeRuns(file *openFile, data []byte, offset int64, runs []pagediff.Span) error {
	var writes errgroup.Group
	for _, run := range runs {
		writes.Go(func() error {
			_, err := file.Write(c, run.Of(data, offset), run.Start, false)
			return err
		})
	}
	return writes.Wait()
}

func (c *call) writeMerged(file *openFile, data []byte, offset int64, runs []pagediff.Span) error {
	hull := runs[0].Hull(runs[len(runs)-1])
	merged := make([]byte, hull.End-hull.Start)
	if _, _, err := file.ReadAt(c, merged, hull.Start, clientcore.AnyVersion); err != nil {
		return err
	}
	for _, run := range runs {
		copy(run.Of(merged, hull.Start), run.Of(data, offset))
	}
	_, err := file.Write(c, merged, hull.Start, false)
	return err
}
