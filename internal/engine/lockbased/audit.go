//go:build broadcast_modelcheck

package lockbased

import "errors"

func (e *Engine) Audit() (values int, broken error) {
	for pos := range e.cfg.Cap {
		if !e.cfg.Type.IsZero(e.slot(pos).value()) {
			values++
		}
	}
	switch {
	case e.roster.Count() != int(e.receivers):
		broken = errors.New("the count and the roster disagree")
	case e.cloning != 0:
		broken = errors.New("a clone is still counted as under way")
	}
	return values, broken
}
