package clientcore

import (
	"errors"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
)

// holding returns a client that holds a committed file.
func holding(t *testing.T) (s *side, name string) {
	r := threeRegions(t)
	s, name = r.connect(west, "strong"), r.at(west, "file")
	s.must(errors.Join(s.write(name, "old", 0), s.Drain(s.ctx)))
	return s, name
}

// unsent returns when write has been written back, and has had spoil done to it before it could be sent.
func (s *side) unsent(write func(), spoil func(*part)) {
	testcluster.Eventually(s.t, func() error {
		s.must(s.Drain(s.ctx))
		write()
		s.mu.Lock()
		defer s.mu.Unlock()
		if q := &s.home.queue; len(q.waiting) == 0 || len(q.flying) > 0 || !q.waiting[0].isWrittenBack() {
			return errors.New("the write has gone out")
		}
		spoil(s.home)
		s.loses = true
		return nil
	})
}

func expectSync(s *side, what string, f *File, want error) {
	s.t.Helper()
	if err := f.Sync(s.ctx); !errors.Is(err, want) {
		s.t.Errorf("fsync of %s gives %v, want %v", what, err, want)
	}
}

func TestALossIsReportedToItsWriterWhoeverHasTheFileOpen(t *testing.T) {
	s, name := holding(t)
	reader := s.mustOpen(name)
	s.unsent(func() { s.must(s.write(name, "new", 0)) }, (*part).fenced)
	expectSync(s, "the reader's descriptor", reader, syscall.EIO)
	expectSync(s, "the writer's next descriptor", s.mustOpen(name), syscall.EIO)
	expectSync(s, "the one after that", s.mustOpen(name), nil)
}

func TestALossThatItsWriterHasSeenIsNotReportedAgain(t *testing.T) {
	s, name := holding(t)
	writer := s.mustOpen(name)
	s.unsent(func() {
		_, err := writer.Write(s.ctx, []byte("new"), 0, false)
		s.must(err)
	}, (*part).fenced)
	expectSync(s, "the writer's descriptor", writer, syscall.EIO)
	expectSync(s, "the next", s.mustOpen(name), nil)
}

func TestARefusedPutFailsItsWriteAndNoLaterOne(t *testing.T) {
	s, name := holding(t)
	writer := s.mustOpen(name)
	s.unsent(func() {
		_, err := writer.Write(s.ctx, make([]byte, 2*shortRun), 0, false)
		s.must(err)
	}, func(p *part) {
		run := p.queue.waiting[0].run
		run.bytes = append(run.bytes, make([]byte, MaxWrite)...)
		run.cuts = []int{len(run.bytes)} // no node takes a block of that size
	})
	expectSync(s, "the refused write", writer, syscall.EIO)
	s.must(errors.Join(s.write(name, "later", 0), s.Drain(s.ctx)))
}

func TestWhatWasCachedBetweenAFenceAndTheNextRegistrationIsDropped(t *testing.T) {
	s, name := holding(t)
	before, err := s.resolve(name)
	s.must(errors.Join(err, s.write(name, "longer", 0), s.Drain(s.ctx)))

	s.mu.Lock()
	s.home.fenced()
	s.home.cache.add(before.Inode) // as from a replica that lacks the last batch
	err = s.home.awaitRegistration(s.ctx)
	s.mu.Unlock()
	s.must(err)

	if after, err := s.GetAttr(s.ctx, before.Ref()); err != nil || after.Size != int64(len("longer")) {
		t.Errorf("the client shows %v, %v, from before its own write", after.Inode, err)
	}
}
