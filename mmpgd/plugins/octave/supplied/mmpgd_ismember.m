function [found, at] = mmpgd_ismember(~, x, members)
% Call ismember. Of equal members MATLAB names the first, and Octave the last.
if nargout < 2
    found = ismember(x, members);
elseif ischar(members) && iscell(x)
    [found, at] = ismember(x, members);
else
    [found, at] = ismember(x, reshape(members(end:-1:1), size(members)));
    at(found) = numel(members) + 1 - at(found);
end
end
