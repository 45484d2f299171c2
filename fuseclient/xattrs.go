package fuseclient

import (
	"encoding/json"
	"strings"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func (fs *fileSystem) GetXAttr(interrupt <-chan struct{}, h *fuse.InHeader, name string, dest []byte) (uint32, fuse.Status) {
	c := fs.begin(interrupt, h, fatalSignals) // the kernel also asks as part of a write
	if partition, found := strings.CutPrefix(name, control.PlacePrefix); found {
		return 0, c.finish(c.place(h, partition))
	}
	value, err := c.xattr(h, name)
	return c.finishWithValue(dest, value, err)
}

func (c *call) xattr(h *fuse.InHeader, name string) ([]byte, error) {
	core := c.fs.core
	if strings.HasPrefix(name, control.OrderPrefix) {
		return c.runOrder(h, name)
	}
	switch name {
	case control.TicketXattr:
		return json.Marshal(c.fs.orders.ticket(c.ref, h.Uid))
	case control.StatsXattr:
		return json.Marshal(core.Stats())
	case control.DrainXattr:
		if err := c.drain(); err != nil {
			return nil, err
		}
		return json.Marshal(core.Stats().LostUpdates)
	case control.PlacedXattr:
		return c.placed()
	}
	if err := namespace.CheckXattrName(name); err != nil && name != control.InfoXattr {
		return nil, err
	}
	attr, err := core.GetAttr(c, c.ref)
	if err != nil {
		return nil, err
	}
	if name == control.InfoXattr {
		placement, err := core.PlacementOf(c, attr)
		if err != nil {
			return nil, err
		}
		return json.Marshal(client.Placement(placement))
	}
	if value, found := namespace.Xattr(attr.Inode, name); found {
		return []byte(value), nil
	}
	return nil, syscall.ENODATA
}

func (c *call) finishWithValue(dest, value []byte, err error) (uint32, fuse.Status) {
	if err == nil && copy(dest, value) < len(value) {
		err = syscall.ERANGE
	}
	return uint32(len(value)), c.finish(err)
}

func (fs *fileSystem) ListXAttr(interrupt <-chan struct{}, h *fuse.InHeader, dest []byte) (uint32, fuse.Status) {
	c := fs.begin(interrupt, h, stopSignals)
	attr, err := fs.core.GetAttr(c, c.ref)
	var list []byte
	if err == nil {
		for _, name := range namespace.XattrNames(callerOf(h, false), attr.Inode) {
			list = append(append(list, name...), 0)
		}
	}
	return c.finishWithValue(dest, list, err)
}

func (fs *fileSystem) SetXAttr(interrupt <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	if strings.HasPrefix(name, control.OrderPrefix) {
		return c.finish(c.takeOrder(&in.InHeader, name, value))
	}
	return c.finish(c.as(&in.InHeader, need{}, func(caller *namespace.Caller) error {
		defer c.updated(clientcore.Change{Ino: c.ref.Ino})
		if name == control.ChildrenXattr {
			return fs.core.PlaceChildren(c, caller, c.ref, string(value))
		}
		return fs.core.SetXattr(c, caller, c.ref, metawire.SetXattr{
			Name: name, Value: new(string(value)), MustBeNew: in.Flags&unix.XATTR_CREATE != 0, MustExist: in.Flags&unix.XATTR_REPLACE != 0,
		})
	}))
}

func (fs *fileSystem) RemoveXAttr(interrupt <-chan struct{}, h *fuse.InHeader, name string) fuse.Status {
	c := fs.begin(interrupt, h, fatalSignals)
	return c.finish(c.as(h, need{}, func(caller *namespace.Caller) error {
		defer c.updated(clientcore.Change{Ino: c.ref.Ino})
		return fs.core.SetXattr(c, caller, c.ref, metawire.SetXattr{Name: name})
	}))
}
