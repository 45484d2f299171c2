package backup

import (
	"errors"
	"fmt"
	"syscall"

	"globalfs/datastore/block"
	"globalfs/internal/admin/backup/archive"
	"globalfs/internal/wire/backupwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func (b *building) addExtent(extent *backupwire.Extent) error {
	if extent.Content != nil {
		b.stored = append(b.stored, &storedBlock{length: len(extent.Content.Data), offset: b.reader.Offset()})
	}
	s, stored := b.file.session, b.stored[extent.Block]
	if s == nil {
		return nil
	}
	s.makeRoom()
	if stored.batch == nil {
		if err := b.carry(s.open, stored, extent.Content); err != nil {
			return err
		}
	} else if stored.batch != s.open && !s.open.borrowed[stored] {
		stored.batch.seal()
		s.open.after[stored.batch], s.open.borrowed[stored] = true, true
		s.open.weight += stored.length
	}
	s.open.write(b.file.ino, namespace.Extent{Offset: extent.Offset, Length: int64(extent.Length), Block: stored.name, BlockOffset: extent.BlockOffset})
	return nil
}

// carry names a block anew, by its owner's key in this cluster, so that the owner's later copies share it.
func (b *building) carry(carrier *batch, stored *storedBlock, content *backupwire.Block) (err error) {
	if content == nil {
		content = &backupwire.Block{}
		if content.Data, err = archive.BlockAt(b.input, stored.offset); errors.Is(err, syscall.ESPIPE) {
			return fmt.Errorf("%q shares a block with a dropped file, which a pipe can't give again; restore from a file", b.file.Name)
		} else if err != nil {
			return err
		}
	}
	key, known := b.keys[b.file.UID]
	if !known {
		reply, err := ask(b.ctx, b.site, partition.Global, metarpc.OwnerKey, &metawire.KeyRequest{UID: b.file.UID})
		if err != nil {
			return err
		}
		copy(key[:], reply.Key)
		b.keys[b.file.UID] = key
	}
	named := block.New(key, content.Data).In(b.file.class)
	stored.name, stored.batch = named.Name, carrier
	carrier.blocks, carrier.weight = append(carrier.blocks, named), carrier.weight+stored.length
	return nil
}

// write adds to the batch's last command, if that ends where the extent starts.
func (b *batch) write(file namespace.Ino, extent namespace.Extent) {
	var write *metawire.Write
	if len(b.commands) > 0 {
		write = b.commands[len(b.commands)-1].Op.WriteExtents
	}
	if write == nil || write.Ino != file || endOf(write) != extent.Offset {
		write = &metawire.Write{Ino: file, Offset: extent.Offset}
		b.commands, b.weight = append(b.commands, at(0, metawire.Op{WriteExtents: write})), b.weight+commandWeight
	}
	extent.Offset -= write.Offset
	write.Extents, b.weight = append(write.Extents, extent.Encode()), b.weight+extentWeight
}

func endOf(write *metawire.Write) int64 {
	last := write.Extents[len(write.Extents)-1]
	return write.Offset + last.Offset + int64(last.Length)
}
